# ruff: noqa: RUF001
"""The words that files use for wind, time and place, in the languages of the wind industry.

Every pattern applies to the output of `words`: lower case, no accents, single spaces.
"""

import re
import unicodedata
from functools import lru_cache

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ı": "i", "ł": "l", "−": "-"})


@lru_cache(maxsize=4096)
def normalise(text: str) -> str:
    """Return `text` in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.replace("º", "°").replace("˚", "°")).casefold().translate(_LETTERS)
    return unicodedata.normalize("NFC", "".join(letter for letter in letters if not unicodedata.combining(letter)))


def split_case(text: str) -> str:
    """Put a space where a capital starts a new word."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Split a name at changes of case, digits and punctuation: "Spd80mNStd" is "spd 80 m n std"."""
    return " ".join(re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", normalise(split_case(text))))


def key(name: str) -> str:
    """Return what is left of a name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", normalise(name))


def _any(whole: str, fragments: str = "") -> re.Pattern[str]:
    """Match one of the `whole` words, or one of `fragments` anywhere. In a phrase, "_" is a space or nothing."""
    choices = [rf"\b(?:{'|'.join(whole.split())})\b", *fragments.split()]
    return re.compile("|".join(choices).replace("_", " ?"))


# Unlike the others, this applies to a name as it is written. "10min" and "10 Min Avg" are averaging times, while
# "Spd_10_Min" is a minimum.
AVERAGING = re.compile(
    r"(?<![\d.])(?:1|2|5|10|15|30|60)(?:[ -]?min(?!i)[a-z]*|[ _-]?(?i:minut[a-z]+|min(?=[ _]?[a-hj-z])))"
)
WIND_SPEED = _any(
    "ws w_spd wspm? wdsp spd wv ff sknt wg vv wind_sp wind_v v_wind vwind anem anemo anemometer",
    r"wi?nd_spe?e?d wind_vel windgeschw windsnelheid vindhast vindstyrke middelvind tuulen_nopeus ruzgar_hiz "
    r"(?:vel|vitesse|velocidade?|velocita)\b.*\b(?:vi?ento?) vi?ento\svel predkosc_wiatru rychlost_vetru "
    r"скорость_ветра 风速 風速 풍속",
)
SPEED_ALONE = _any("speed velocity vel geschwindigkeit snelheid vitesse velocidade? velocita wind vind vent vi?ento")
MEAN = _any("avg ave average mean mittel mittelwert mw moy moyenne medi[ao] gem smp wvt wvc", "平均")
OTHER_STATISTIC = _any(
    "max maxi?m[a-z]+ min mini?m[a-z]+ hi high highest lo low lowest lull peak pk gst sd std stdev stdv stddev sdev "
    "sig sigma dev var variance ti cnt count counts samples flag flags qc quality qual status source valid "
    "availability avail error err code tmx tmn boe boen rafales? rachas? rajadas? raffica stabw",
    r"gust deviation turbulen dispersion abweichung spitze windboe stoot vindkast byvind 最大 最小 瞬間 阵风 "
    r"(?:speed|spd|dir|direction|temp|\bws|\bwd|\banem|\bvane|\bm[nsew]{0,2}|\d\s[nsew])(?:max|min|std|sd)",
)
NOT_HORIZONTAL_WIND = _any(
    "rotor rtr gen generator rpm fan shaft gear gearbox pump motor yaw pitch blade tip drive ship vessel current "
    "water wave sound sonic_temp vertical vert eastward northward zonal meridional component chill run shear veer "
    "power pwr k_wh? m_wh energy pressure density cut_in cut_out rated limit setpoint threshold height unit units "
    r"[uz]_wind wind_[uz] [xyz]_wind wind_[xy] ws_[uz] wind_speed_[uxyz]",
    "windchill drehzahl leistung",
)
POWER = _any(
    r"power pwr patv p_avg p_act p_mean puissance potencia potenza vermogen effekt teho moc guc",
    "activepower windpower leistung мощность 功率 出力",
)
OUTPUT = _any(
    "output generation generated production prod produced energy energie energia yield ertrag erzeugung einspeisung "
    "produktion produccion produzione capacity_factor load_factor",
    "发电量 発電量",
)
NOT_ACTIVE_POWER = _any(
    r"react(?:ive)? reactiva prtv q k?_var[hs]? m_var[hs]? k?_v_?ah? m_vah? apparent aparente cos phi pf "
    r"(?<!capacity\s)(?<!load\s)factor coeff[a-z]* cp curve possible psble potential available expected set sp ref "
    r"reference demand limit[a-z]* rated nominal installed capacity(?!\sfactor) loss(?:es)? lost curtail[a-z]* "
    r"consum[a-z]* import[a-z]* bezug aux[a-z]* budget target schedul[a-z]* density supply batt[a-z]* solar pv "
    r"irradia[a-z]* radiation price time hours frequency freq voltage volts? current law state mode",
    "setpoint blindleistung scheinleistung leistungsfaktor sollwert sollleistung nennleistung theoretic 无功 理论 预测",
)
NOT_MEASURED = _any("est estimated forecast fcst nwp predicted pred model adjusted corrected long_term theoretical lag")
DIRECTION = _any(
    "wd w_dir wddir dir drct direction richtung richting vane wind_deg wind_bearing wind_degrees?",
    "winddir windricht vindri[kc]t vindretning direccion direcao direzione tuulen_suunta ruzgar_yon kierunek "
    "направление 风向 風向 풍향",
)
NOT_WIND_DIRECTION = _any("rel relative nac nacelle yaw wave swell current misalignment offset sin cos radiation")
TEMPERATURE = _any(
    "temp tmp tmp[cf] temp[cf] etmp atmp tair air_t[cf]? aussen", "temperat lampotila 温度 气温 気温 температура"
)
AIR = _any("air amb ambient out outdoor outside ext external dry_bulb aussen[a-z]* luft[a-z]* etmp atmp tair")
NOT_AIR = _any(
    "dew dewpoint wet soil ground water sea surface skin apparent feels? chill nac nacelle gen generator gear "
    "gearbox oil bear bearing stator rotor hub motor trafo transformer converter cabinet panel ptemp p_temp "
    "logger battery batt in int internal inside indoor module cpu pod"
)
TIME = _any(
    "time times date dates ts ds dt valid utc zeit tid tijd fecha hora heure data datum dato tarih epoch period",
    "stamp datetime datum zeitpunkt zeitstempel uhrzeit horodat 时间 時間 日期 日時 дата время",
)
TIME_PARTS = {
    "year": r"years?|year.*yyyy|yr|yy|yyyy|jahr|jaar|annee|ano|anno|ar|vuosi|年",
    "month": r"month|mo|mon|mm?|monat|maand|mois|mes|mese|manad|kuukausi|kk|月",
    "day": r"day|dy|dd?|da|tag|dag|jour|dia|giorno|paiva|pv|日",
    "day of year": r"doy|dayofyear|julianday|jday|yday",
    "hour": r"hours?|hr|hh|hh24|h|hhmm|hrmn|hourminute|hourending|he|stunde|uur|heure|hora|ora|时|時",
    "minute": r"minutes?|min|mn|mi|miformat.*|minuto|minuut|分",
    "second": r"seconds?|sec|ss|sekunde|秒",
}
SITE = re.compile(
    r"uniqueid|(?:wind|weather)?(?:site|station|stn|turbine|turb|wtg|wt|wec|wea|anlage|asset|mast|buoy|airport|"
    r"estacion|estacao|standort)s?(?:id|name|no|nr|number|code)?|locationid"
)
MAYBE_SITE = _any("id name no nr number code unit plant device location origin zone zoneid farm serial")
COUNTER = re.compile(r"|index|idx|i|n|no|nr|id|row|record|rn|t|ds|step|time|timestep|sample|unnamed\d+|level0")
